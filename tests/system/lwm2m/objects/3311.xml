<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M.xsd">
  <Object ObjectType="MODefinition">
    <Name>Lamp</Name>
    <Description1>A few of the resources of a lamp.</Description1>
    <ObjectID>3311</ObjectID>
    <ObjectURN>urn:oma:lwm2m:ext:3311</ObjectURN>
    <LWM2MVersion>1.0</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Multiple</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Resources>
      <Item ID="5850">
        <Name>On</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>Boolean</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="5851">
        <Name>Brightness</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration>0..100</RangeEnumeration><Units>/100</Units><Description/>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
