<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M.xsd">
  <Object ObjectType="MODefinition">
    <Name>OPC UA Composite</Name>
    <Description1>A control loop, as links to the object instances that it consists of.</Description1>
    <ObjectID>26242</ObjectID>
    <ObjectURN>urn:oma:lwm2m:x:26242</ObjectURN>
    <LWM2MVersion>1.0</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Multiple</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Resources>
      <Item ID="5750">
        <Name>Application Type</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="7100">
        <Name>Input Link</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Objlnk</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="7101">
        <Name>Setpoint Link</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Objlnk</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="7102">
        <Name>Output Link</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Objlnk</Type><RangeEnumeration/><Units/><Description/>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
