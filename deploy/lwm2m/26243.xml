<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M-v1_1.xsd">
  <Object ObjectType="MODefinition">
    <Name>OPC UA Tag</Name>
    <Description1>A variable or a method of an OPC UA server, in the resource of its type.</Description1>
    <ObjectID>26243</ObjectID>
    <ObjectURN>urn:oma:lwm2m:x:26243</ObjectURN>
    <LWM2MVersion>1.1</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Multiple</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Resources>
      <Item ID="0">
        <Name>Method</Name><Operations>E</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type></Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="1">
        <Name>String</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="2">
        <Name>Integer</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="3">
        <Name>Unsigned Integer</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Unsigned Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="4">
        <Name>Float</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Float</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="5">
        <Name>Boolean</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Boolean</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="6">
        <Name>Opaque</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Opaque</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="7">
        <Name>Time</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Time</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="101">
        <Name>String Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="102">
        <Name>Integer Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="103">
        <Name>Unsigned Integer Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Unsigned Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="104">
        <Name>Float Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Float</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="105">
        <Name>Boolean Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Boolean</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="106">
        <Name>Opaque Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Opaque</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="107">
        <Name>Time Array</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Time</Type><RangeEnumeration/><Units/><Description/>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
